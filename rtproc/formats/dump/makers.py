"""The usual messages of each maker: number, name and content.

The tests hold the numbers and names of UBX and SBF against pyubx2 and pysbf2. Those of NovAtel
agree with the database of its EDIE library.
"""

UBX = """
01-01 NAV-POSECEF Position, Earth-fixed
01-02 NAV-POSLLH Position, geodetic
01-03 NAV-STATUS State of the fix, and spoofing
01-04 NAV-DOP Dilution of precision
01-05 NAV-ATT Attitude
01-06 NAV-SOL Position and velocity, Earth-fixed
01-07 NAV-PVT Position, velocity and time
01-09 NAV-ODO Distance travelled
01-11 NAV-VELECEF Velocity, Earth-fixed
01-12 NAV-VELNED Velocity north, east and down
01-13 NAV-HPPOSECEF Position at high resolution, Earth-fixed
01-14 NAV-HPPOSLLH Position at high resolution, geodetic
01-20 NAV-TIMEGPS GPS time
01-21 NAV-TIMEUTC UTC
01-22 NAV-CLOCK Offset and drift of the receiver's clock
01-23 NAV-TIMEGLO GLONASS time
01-24 NAV-TIMEBDS BeiDou time
01-25 NAV-TIMEGAL Galileo time
01-26 NAV-TIMELS Leap seconds
01-27 NAV-TIMEQZSS QZSS time
01-30 NAV-SVINFO Satellites in view
01-31 NAV-DGPS Differential corrections in use
01-32 NAV-SBAS State of SBAS
01-34 NAV-ORB Orbits that the receiver holds
01-35 NAV-SAT Satellites in view
01-36 NAV-COV Covariance of position and velocity
01-39 NAV-GEOFENCE State of the geofences
01-3B NAV-SVIN Progress of the survey-in
01-3C NAV-RELPOSNED Position relative to the base
01-42 NAV-SLAS State of QZSS's SLAS
01-43 NAV-SIG Signals in view
01-61 NAV-EOE End of the epoch
01-62 NAV-PL Protection levels
02-10 RXM-RAW Raw observations, old form
02-11 RXM-SFRB Navigation subframe, old form
02-13 RXM-SFRBX Navigation subframe
02-14 RXM-MEASX Measurements for assisted positioning
02-15 RXM-RAWX Raw observations
02-20 RXM-SVSI State of the satellites
02-30 RXM-ALM GPS almanac
02-31 RXM-EPH GPS ephemeris
02-32 RXM-RTCM State of the RTCM input
02-33 RXM-SPARTN State of the SPARTN input
02-34 RXM-COR State of the correction input
02-59 RXM-RLM Galileo's search-and-rescue return link
02-72 RXM-PMP L-band correction data
02-73 RXM-QZSSL6 QZSS L6 message
04-00 INF-ERROR Error text
04-01 INF-WARNING Warning text
04-02 INF-NOTICE Notice text
05-00 ACK-NAK A command was refused
05-01 ACK-ACK A command was accepted
06-00 CFG-PRT Port settings
06-01 CFG-MSG Message rates
06-08 CFG-RATE Measurement rate
06-24 CFG-NAV5 Navigation settings
06-3E CFG-GNSS Systems in use
06-71 CFG-TMODE3 Base station mode
06-8A CFG-VALSET Setting of configuration values
06-8B CFG-VALGET Configuration values
0A-02 MON-IO State of the ports
0A-04 MON-VER Hardware and firmware versions
0A-06 MON-MSGPP Counts of input messages
0A-07 MON-RXBUF Use of the input buffers
0A-08 MON-TXBUF Use of the output buffers
0A-09 MON-HW State of the hardware, and jamming
0A-0B MON-HW2 Further state of the hardware
0A-28 MON-GNSS Systems that the receiver supports
0A-31 MON-SPAN Radio spectrum
0A-36 MON-COMMS State of the ports
0A-37 MON-HW3 State of the pins
0A-38 MON-RF State of the radio, and jamming
0A-39 MON-SYS Load, memory and temperature
0D-01 TIM-TP Time of the next pulse
0D-03 TIM-TM2 Time of an external event
0D-04 TIM-SVIN Progress of the survey-in
10-02 ESF-MEAS Sensor measurements
10-03 ESF-RAW Raw sensor measurements
10-10 ESF-STATUS State of sensor fusion
10-14 ESF-ALG Alignment of the IMU
10-15 ESF-INS Accelerations and angular rates
27-03 SEC-UNIQID The chip's identity
27-09 SEC-SIG Jamming and spoofing
27-0A SEC-OSNMA State of Galileo's authentication
27-10 SEC-SIGLOG Past jamming and spoofing
"""

SBF = """
4000 MeasExtra Variances and corrections of the observations
4001 DOP Dilution of precision
4002 GALNav Galileo ephemeris
4003 GALAlm Galileo almanac
4004 GLONav GLONASS ephemeris
4005 GLOAlm GLONASS almanac
4006 PVTCartesian Position, velocity and time, Earth-fixed
4007 PVTGeodetic Position, velocity and time, geodetic
4012 SatVisibility Azimuths and elevations
4013 ChannelStatus State of the tracking channels
4014 ReceiverStatus State of the receiver
4015 Commands The user's commands
4017 GPSRawCA GPS L1 C/A subframe
4018 GPSRawL2C GPS L2C message
4019 GPSRawL5 GPS L5 message
4020 GEORawL1 SBAS L1 message
4021 GEORawL5 SBAS L5 message
4022 GALRawFNAV Galileo F/NAV page
4023 GALRawINAV Galileo I/NAV page
4024 GALRawCNAV Galileo C/NAV page, which carries HAS
4026 GLORawCA GLONASS string
4027 MeasEpoch Raw observations
4028 BaseVectorGeod Baseline east, north and up
4030 GALIon Galileo's ionosphere terms
4031 GALUtc Galileo's UTC terms
4032 GALGstGps Offset of Galileo time from GPS time
4036 GLOTime Offsets of GLONASS time
4040 BBSamples Samples of the baseband signal
4042 GPSCNav GPS CNAV ephemeris
4043 BaseVectorCart Baseline, Earth-fixed
4044 PosCart Position and baseline, Earth-fixed
4047 BDSRaw BeiDou D1 or D2 subframe
4052 PosLocal Position in a local frame
4053 NTRIPClientStatus State of the NTRIP clients
4058 IPStatus Network addresses
4059 DiskStatus State of the disks
4066 QZSRawL1CA QZSS L1 C/A subframe
4067 QZSRawL2C QZSS L2C message
4068 QZSRawL5 QZSS L5 message
4076 PVTSupport Data for the maker's support
4079 PVTSupportA Data for the maker's support
4081 BDSNav BeiDou ephemeris
4082 QualityInd Scores of the receiver's health
4090 InputLink Counts of the inputs
4091 OutputLink Counts of the outputs
4092 RFStatus Interference and spoofing
4093 NAVICRaw NavIC subframe
4094 PosProjected Position in a map projection
4095 QZSNav QZSS ephemeris
4103 RxMessage An entry of the receiver's log
4105 DynDNSStatus State of dynamic DNS
4109 Meas3Ranges Raw observations, compressed
4110 Meas3CN0HiRes Finer strengths for Meas3Ranges
4111 Meas3Doppler Doppler for Meas3Ranges
4112 Meas3PP The maker's flags for Meas3Ranges
4113 Meas3MP Multipath corrections for Meas3Ranges
4116 QZSAlm QZSS almanac
4119 BDSAlm BeiDou almanac
4120 BDSIon BeiDou's ionosphere terms
4121 BDSUtc BeiDou's UTC terms
4122 NTRIPServerStatus State of the NTRIP servers
4218 BDSRawB1C BeiDou B1C frame
4219 BDSRawB2a BeiDou B2a message
4221 GPSRawL1C GPS L1C frame
4238 P2PPStatus State of the point-to-point links
4242 BDSRawB2b BeiDou B2b message
4245 GALAuthStatus State of Galileo's authentication
4251 BDSCNav1 BeiDou B-CNAV1 ephemeris
4252 BDSCNav2 BeiDou B-CNAV2 ephemeris
4253 BDSCNav3 BeiDou B-CNAV3 ephemeris
4254 NavICLNav NavIC ephemeris
5891 GPSNav GPS ephemeris
5892 GPSAlm GPS almanac
5893 GPSIon GPS's ionosphere terms
5894 GPSUtc GPS's UTC terms
5896 GEONav SBAS ephemeris
5897 GEOAlm SBAS almanac
5902 ReceiverSetup Marker, receiver and antenna
5905 PosCovCartesian Covariance of the position, Earth-fixed
5906 PosCovGeodetic Covariance of the position, geodetic
5907 VelCovCartesian Covariance of the velocity, Earth-fixed
5908 VelCovGeodetic Covariance of the velocity, geodetic
5911 xPPSOffset Offset of the time pulse
5914 ReceiverTime The receiver's time, and UTC
5919 DiffCorrIn A correction message that came in
5921 EndOfPVT End of the epoch's position blocks
5922 EndOfMeas End of the epoch's observation blocks
5924 ExtEvent Time of an external event
5936 Comment The user's comment
5938 AttEuler Heading, pitch and roll
5939 AttCovEuler Covariance of the attitude
5942 AuxAntPositions Positions of further antennas
5943 EndOfAtt End of the epoch's attitude blocks
5949 BaseStation The base's coordinates
"""

NOVATEL = """
1 LOG Request for a log
5 LOGLIST The logs that are enabled
7 GPSEPHEM GPS ephemeris
8 IONUTC GPS's ionosphere and UTC terms
16 CLOCKMODEL Offset and drift of the receiver's clock
25 RAWGPSSUBFRAME GPS L1 C/A subframe
37 VERSION Hardware and firmware versions
41 RAWEPHEM GPS ephemeris, as subframes
42 BESTPOS Position, geodetic
43 RANGE Raw observations
47 PSRPOS Position from code
48 SATVIS Azimuths and elevations
73 ALMANAC GPS almanac
74 RAWALM GPS almanac, as subframes
83 TRACKSTAT State of the tracking channels
93 RXSTATUS State of the receiver
94 RXSTATUSEVENT A change in the receiver's state
96 MATCHEDPOS RTK position from matched epochs
99 BESTVEL Velocity
100 PSRVEL Velocity, with the position from code
101 TIME The receiver's time, and UTC
128 RXCONFIG A setting of the receiver
140 RANGECMP Raw observations, compressed
141 RTKPOS RTK position
174 PSRDOP Dilution of precision
175 REFSTATION The base's coordinates
231 MARKTIME Time of an external event
241 BESTXYZ Position and velocity, Earth-fixed
263 INSATT Inertial attitude
264 INSCOV Covariance of the inertial solution
265 INSPOS Inertial position
267 INSVEL Inertial velocity
268 RAWIMU Raw IMU measurements
287 RAWWAASFRAME SBAS L1 message
325 RAWIMUS Raw IMU measurements, short header
507 INSPVA Inertial position, velocity and attitude
508 INSPVAS Inertial position, velocity and attitude, short header
718 GLOALMANAC GLONASS almanac
719 GLOCLOCK Offsets of GLONASS time
722 GLORAWSTRING GLONASS string
723 GLOEPHEMERIS GLONASS ephemeris
726 BESTUTM Position in UTM
792 GLORAWEPHEM GLONASS ephemeris, as strings
812 CORRIMUDATA Corrected IMU measurements
813 CORRIMUDATAS Corrected IMU measurements, short header
963 HWMONITOR Temperatures and voltages
971 HEADING Heading and pitch
973 RAWSBASFRAME SBAS L1 message
1043 SATVIS2 Azimuths and elevations
1066 RAWCNAVFRAME GPS CNAV message
1120 GALALMANAC Galileo almanac
1121 GALCLOCK Offsets of Galileo time
1122 GALEPHEMERIS Galileo ephemeris
1127 GALIONO Galileo's ionosphere terms
1163 PSRDOP2 Dilution of precision
1194 BESTSATS Satellites in the position
1273 RANGECMP2 Raw observations, compressed
1309 GALINAVEPHEMERIS Galileo I/NAV ephemeris
1310 GALFNAVEPHEMERIS Galileo F/NAV ephemeris
1330 QZSSRAWSUBFRAME QZSS L1 C/A subframe
1331 QZSSRAWEPHEM QZSS ephemeris, as subframes
1335 HEADING2 Heading and pitch
1336 QZSSEPHEMERIS QZSS ephemeris
1346 QZSSALMANAC QZSS almanac
1347 QZSSIONUTC QZSS's ionosphere and UTC terms
1413 GALFNAVRAWPAGE Galileo F/NAV page
1414 GALINAVRAWWORD Galileo I/NAV word
1429 BESTGNSSPOS Position without inertial aid
1451 SATXYZ2 Positions of the satellites
1461 RAWIMUX Raw IMU measurements
1462 RAWIMUSX Raw IMU measurements, short header
1465 INSPVAX Inertial position, velocity and attitude, with errors
1538 PPPPOS PPP position
1584 BDSALMANAC BeiDou almanac
1590 BDSIONO BeiDou's ionosphere terms
1607 BDSCLOCK Offsets of BeiDou time
1695 BDSRAWNAVSUBFRAME BeiDou D1 or D2 subframe
1696 BDSEPHEMERIS BeiDou ephemeris
1734 RANGECMP3 Raw observations, compressed
2042 DUALANTENNAHEADING Heading and pitch
2050 RANGECMP4 Raw observations, compressed
2051 INSSTDEV Errors of the inertial solution
2122 NAVICALMANAC NavIC almanac
2123 NAVICEPHEMERIS NavIC ephemeris
2124 NAVICIONO NavIC's ionosphere terms
2125 NAVICSYSCLOCK Offsets of NavIC time
2185 RAWSBASFRAME2 SBAS L1 or L5 message
2239 GALCNAVRAWPAGE Galileo C/NAV page, which carries HAS
2264 CORRIMUS Corrected IMU measurements, short header
2371 BDSBCNAV1EPHEMERIS BeiDou B-CNAV1 ephemeris
2372 BDSBCNAV2EPHEMERIS BeiDou B-CNAV2 ephemeris
2412 BDSBCNAV3EPHEMERIS BeiDou B-CNAV3 ephemeris
2537 RANGECMP5 Raw observations, compressed
"""

GREIS_FORMS = (
    "Code",
    "Integer code",
    "Relative code",
    "Integer relative code",
    "Phase",
    "Integer phase",
    "Relative phase",
    "Integer relative phase",
    "Doppler",
    "Relative Doppler",
    "C/N0",
    "C/N0 times 4",
    "C/N0 times 256",
    "Lock time",
    "Tracking flags",
)
GREIS_SLOTS = ("CA/L1", "P/L1", "P/L2", "CA/L2", "L5", "L1C", "reference signal")
"""Both are in the order of `greis/layout.py`."""
GREIS = {
    "~~": "Start of an epoch",
    "::": "End of the epoch",
    "||": "End of the epoch",
    "==": "Event",
    "AZ": "Azimuths",
    "CA": "BeiDou almanac",
    "CI": "BeiDou's ionosphere terms",
    "CN": "BeiDou ephemeris",
    "CU": "BeiDou's UTC terms",
    "DO": "Drift of the receiver's clock",
    "DP": "Dilution of precision",
    "EA": "Galileo almanac",
    "ED": "Galileo page",
    "EL": "Elevations",
    "EN": "Galileo ephemeris",
    "ER": "A command was refused",
    "EU": "Offsets of Galileo time",
    "GA": "GPS almanac",
    "GE": "GPS ephemeris",
    "GT": "GPS time",
    "IA": "NavIC almanac",
    "IE": "NavIC ephemeris",
    "IO": "GPS's ionosphere terms",
    "JP": "Start of a file",
    "MF": "Version of the format",
    "NA": "GLONASS almanac",
    "NE": "GLONASS ephemeris",
    "NN": "GLONASS slots",
    "NT": "GLONASS time",
    "NU": "Offsets of GLONASS time",
    "PG": "Position, geodetic",
    "PM": "Settings of the receiver",
    "PO": "Position, Earth-fixed",
    "PV": "Position and velocity, Earth-fixed",
    "QA": "QZSS almanac",
    "QE": "QZSS ephemeris",
    "QU": "QZSS's UTC terms",
    "RD": "Date",
    "RE": "Reply to a command",
    "SE": "The maker's security data",
    "SG": "Errors of position and velocity",
    "SI": "List of satellites",
    "SS": "Each satellite's part in the position",
    "ST": "Time of the position",
    "SX": "List of satellites, extended",
    "TO": "Offset of the receiver's clock",
    "UO": "GPS's UTC terms",
    "VE": "Velocity, Earth-fixed",
    "VG": "Velocity, geodetic",
    "WA": "SBAS almanac",
    "WD": "SBAS message",
    "WE": "SBAS ephemeris",
    "WU": "SBAS's UTC terms",
    "cd": "BeiDou subframe",
    "gd": "GPS subframe",
    "lD": "GLONASS string",
    "qd": "QZSS subframe",
    **dict.fromkeys(("CC", "C1", "C2", "C3", "C5", "Cl"), "Smoothing corrections"),
    **dict.fromkeys(("cc", "c1", "c2", "c3", "c5", "cl"), "Integer smoothing corrections"),
}
